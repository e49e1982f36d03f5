"""Users' own fitted GPs: reading them from their libraries, and compressing them."""
