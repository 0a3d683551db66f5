"""Height systems: how far a national height lies below the ellipsoidal one."""
