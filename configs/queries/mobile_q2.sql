-- The paper's Q2, with its rows counted by user.
SELECT t3.id, count(*) AS n
FROM calls t1, calls t2, calls t3
WHERE t1.bt <= t2.bt AND t1.l >= t2.l AND t2.bsc <> t3.bsc AND t2.d = t3.d
GROUP BY t3.id
