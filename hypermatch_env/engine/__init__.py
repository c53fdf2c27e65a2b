"""The rules of the online problem, which the environments and the evaluator both drive."""
