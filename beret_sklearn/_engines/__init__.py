"""What all engines share. Each design has its own, and ``_plan.py`` chooses among them."""
