-- After TPC-H Q17: small orders of a brand's parts, once for each later order of the part that is five times as large.
SELECT count(*) AS pairs, sum(small.l_extendedprice) AS revenue
FROM lineitem small, part, lineitem large
WHERE p_brand = 'Brand#23' AND small.l_partkey = p_partkey AND large.l_partkey = p_partkey
  AND 5 * small.l_quantity <= large.l_quantity AND small.l_shipdate <= large.l_shipdate
