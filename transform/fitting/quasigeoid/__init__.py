"""From gravity anomalies to a quasigeoid, deflections of the vertical and gravity at a point."""
