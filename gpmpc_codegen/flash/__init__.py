"""Getting an image onto an ECU, and proving that it arrived. There is one module for each route."""
