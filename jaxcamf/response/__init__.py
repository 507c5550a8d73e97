"""How true ages and masses become catalogued ones: the weights K and W, and synthetic measurements."""
