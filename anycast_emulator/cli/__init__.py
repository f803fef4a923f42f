"""One thin file per command. Each imports its work when it runs, so help is quick."""
