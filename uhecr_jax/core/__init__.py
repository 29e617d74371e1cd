"""What every package needs: errors, declarations, tracing, units, numbers and the machine."""
