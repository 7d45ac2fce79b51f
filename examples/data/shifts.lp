\ Two crews, each with its own hours, share three jobs.
Maximize
 profit: 9 a1 + 7 a2 + 4 a3 + 8 b1 + 8 b2 + 5 b3
Subject To
 hours_a: 5 a1 + 4 a2 + 3 a3 <= 8
 hours_b: 6 b1 + 4 b2 + 4 b3 <= 7
 job_1: a1 + b1 <= 1
 job_2: a2 + b2 <= 1
 job_3: a3 + b3 <= 1
Binary
 a1 a2 a3 b1 b2 b3
End
