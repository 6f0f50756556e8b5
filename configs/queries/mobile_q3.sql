-- The paper's Q3, with its rows counted by user. Its `dt` is a misprint for `d`.
SELECT t1.id, count(*) AS n
FROM calls t1, calls t2, calls t3, calls t4
WHERE t1.d < t2.d AND t2.d < t3.d AND t1.d + 3 > t3.d AND t1.bsc = t4.bsc
GROUP BY t1.id
