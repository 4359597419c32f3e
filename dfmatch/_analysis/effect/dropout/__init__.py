"""`dropout`: allows for people who leave because of who they are."""
