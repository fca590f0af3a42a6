"""What a lifetime law is: its formulas, the parts that a fit asks for, and its likelihood."""
