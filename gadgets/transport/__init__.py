"""The three entrances to the pipeline: Gadgetron's `<execute>`, the server, and the replay of files."""
