"""Bytes to samples and events. `decoder.Decoder` is the way in, and `items` is what comes out."""
