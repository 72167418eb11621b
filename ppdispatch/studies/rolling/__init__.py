"""Rolling dispatch: forecast a window, plan it, settle its first step against what came, and move on."""
