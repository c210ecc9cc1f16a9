"""How things are drawn: axes, styles, legends and probability paper."""
