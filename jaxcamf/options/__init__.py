"""Every option, declared once. The command's help is made from this package, so it imports nothing heavy."""
