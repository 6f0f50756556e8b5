//! The several names of a column pass through subqueries.
