"""One module a command. They import the numerical libraries late, so that --help is quick."""
