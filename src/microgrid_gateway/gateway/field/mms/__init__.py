"""The blocking half of the MMS driver. All of it needs the `mms` extra, and runs off the event loop."""
