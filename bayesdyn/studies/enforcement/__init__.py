"""Dynamic enforcement of the Clean Air Act."""
