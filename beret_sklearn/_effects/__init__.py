"""How strong a dependence is, and its shape in words."""
