"""The basis, input scaling, terms and their compiled evaluation."""
