"""From files to tracks, and from tracks to approaches and intentions."""
