"""The cluster, the period loop and the check. Private."""
