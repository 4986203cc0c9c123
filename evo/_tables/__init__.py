"""A code's transfer functions f and g: measuring them, storing them, and looking them up."""
