"""The stages of method="auto", one to a file. Each is a module with the two functions of `_stage.Stage`."""
