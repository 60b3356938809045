"""What every package needs: errors, limits, tolerances, units, arrays and safe saving. Needs numpy alone."""
