"""From recordings of human drivers to a verified C controller."""
