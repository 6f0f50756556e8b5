//! Untidy text files, and the options that read them.
