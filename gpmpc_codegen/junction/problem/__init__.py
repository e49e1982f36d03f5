"""What a problem file adds to the junction's OCP, and how that is checked along the routes."""
