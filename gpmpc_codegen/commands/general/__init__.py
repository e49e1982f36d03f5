"""What the commands do on a project without recordings."""
