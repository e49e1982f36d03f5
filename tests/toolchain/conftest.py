from bus_projects import wide  # noqa: F401
