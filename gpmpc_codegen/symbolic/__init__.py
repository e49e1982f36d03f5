"""The mathematics as CasADi expressions."""
