"""What the CF conventions, and the models that bend them, say about a file's variables."""
