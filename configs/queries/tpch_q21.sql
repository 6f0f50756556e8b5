-- After TPC-H Q21: suppliers who were late, and no earlier than another supplier of the same order.
SELECT s_name, count(*) AS waits
FROM supplier, nation, orders, lineitem late, lineitem other, lineitem earlier
WHERE n_name = 'SAUDI ARABIA' AND s_nationkey = n_nationkey AND late.l_suppkey = s_suppkey
  AND o_orderstatus = 'F' AND late.l_orderkey = o_orderkey AND late.l_receiptdate > late.l_commitdate
  AND other.l_orderkey = late.l_orderkey AND other.l_suppkey <> late.l_suppkey
  AND earlier.l_orderkey = late.l_orderkey AND earlier.l_suppkey <> late.l_suppkey
  AND late.l_receiptdate >= earlier.l_receiptdate
GROUP BY s_name
ORDER BY waits DESC, s_name
LIMIT 100
