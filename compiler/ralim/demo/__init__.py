"""The starter project that `ralim demo` writes."""
