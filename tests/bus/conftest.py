from bus_projects import leaky_tank, tank, wide  # noqa: F401
