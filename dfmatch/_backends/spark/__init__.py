"""The Spark back end. It uses only the DataFrame API, so Spark Connect works too."""
