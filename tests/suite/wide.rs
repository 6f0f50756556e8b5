//! Tables of many columns.
