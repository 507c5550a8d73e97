"""How clusters were measured, selected and counted, and the sample that holds them."""
