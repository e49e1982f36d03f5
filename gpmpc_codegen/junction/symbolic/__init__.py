"""The junction's CasADi expressions: the drivers' GPs, their rollouts, the ego's model and its OCP."""
