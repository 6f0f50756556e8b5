-- After TPC-H Q18: the dearest orders that have a very large line beside a very small one.
SELECT c_name, o_orderkey, o_totalprice, sum(large.l_quantity) AS quantity
FROM customer, orders, lineitem large, lineitem small
WHERE o_custkey = c_custkey AND large.l_orderkey = o_orderkey AND small.l_orderkey = o_orderkey
  AND large.l_quantity >= small.l_quantity + 40
GROUP BY 1, 2, 3
ORDER BY o_totalprice DESC, o_orderkey
LIMIT 100
