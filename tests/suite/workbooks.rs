//! Cells of workbooks keep their types and values.
