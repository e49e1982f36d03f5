"""What people read: plots, the HTML report and JUnit XML."""
