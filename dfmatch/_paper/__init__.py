"""A study flows one way: arguments, plan, findings, words. This layer knows no formula."""
