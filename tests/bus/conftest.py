from junction_projects import *  # noqa: F403
