//! Lists of paths and the options of tables, from SQL, flags and configs.
