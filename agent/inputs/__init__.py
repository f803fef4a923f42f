"""Reading users' files: the parts of every settings model, and the wording of errors."""
