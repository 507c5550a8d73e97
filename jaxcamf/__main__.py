from jaxcamf.cli.main import main

main()
