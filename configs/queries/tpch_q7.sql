-- After TPC-H Q7: trade between nations, in parts that were shipped quickly to customers richer than their suppliers.
SELECT seller.n_name AS exporter, buyer.n_name AS importer, sum(l_extendedprice * (1 - l_discount)) AS volume
FROM supplier, lineitem, orders, customer, nation seller, nation buyer
WHERE s_suppkey = l_suppkey AND o_orderkey = l_orderkey AND c_custkey = o_custkey
  AND s_nationkey = seller.n_nationkey AND c_nationkey = buyer.n_nationkey
  AND l_shipdate <= o_orderdate + 45 AND c_acctbal >= s_acctbal
  AND l_shipdate BETWEEN DATE '1995-01-01' AND DATE '1996-12-31'
GROUP BY exporter, importer
