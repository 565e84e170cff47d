"""The ways to a p-value, behind one interface. ``plan.py`` chooses among them."""
