\ Usage limits, written by ralim. The objective is the host model's.
Minimize
 objective:
Subject To
 max_ra(curative,co):
   + used(a,curative,co)
   + used(b,curative,co)
   + used(c,curative,co)
   + applied(t,curative,co) <= 2
 max_tso(curative,co):
   + tso_used_1(curative,co,FR)
   + tso_used_1(curative,co,BE) <= 1
 max_tso.tso_used_1(a,curative,co,FR):
   + tso_used_1(curative,co,FR)
   - used(a,curative,co) >= 0
 max_tso.tso_used_1(c,curative,co,FR):
   + tso_used_1(curative,co,FR)
   - used(c,curative,co) >= 0
 max_tso.tso_used_1(b,curative,co,BE):
   + tso_used_1(curative,co,BE)
   - used(b,curative,co) >= 0
 max_tso.tso_used_1.applied(t,curative,co,BE):
   + tso_used_1(curative,co,BE)
   - applied(t,curative,co) >= 0
 max_ra_per_tso(curative,co,FR):
   + used(a,curative,co)
   + used(c,curative,co) <= 1
 max_ra_per_tso(curative,co,BE):
   + used(b,curative,co)
   + applied(t,curative,co) <= 1
 link(a,curative,co):
   + variation(a,curative,co)
   - 2.00002 used(a,curative,co) <= 0.3
 link(b,curative,co):
   + variation(b,curative,co)
   - 4.00002 used(b,curative,co) <= 0.6
 link(c,curative,co):
   + variation(c,curative,co)
   - 1000.00002 used(c,curative,co) <= 0
 absolute(a,curative,co):
   + variation(a,curative,co)
   - up(a,curative,co)
   - down(a,curative,co) = 0
 absolute(b,curative,co):
   + variation(b,curative,co)
   - up(b,curative,co) = 0
 absolute(c,curative,co):
   + variation(c,curative,co)
   - up(c,curative,co)
   - down(c,curative,co) = 0
 split(a,curative,co):
   + setpoint(a,curative,co)
   - up(a,curative,co)
   + down(a,curative,co) = 0
 split(b,curative,co):
   + setpoint(b,curative,co)
   - up(b,curative,co) = 0
 split(c,curative,co):
   + setpoint(c,curative,co)
   - up(c,curative,co)
   + down(c,curative,co) = 0
Bounds
 -1 <= setpoint(a,curative,co) <= 1
 0 <= setpoint(b,curative,co) <= 4
 -500 <= setpoint(c,curative,co) <= 500
 0 <= applied(t,curative,co) <= 1
 0 <= used(a,curative,co) <= 1
 0 <= used(b,curative,co) <= 1
 0 <= used(c,curative,co) <= 1
 0 <= tso_used_1(curative,co,FR) <= 1
 0 <= tso_used_1(curative,co,BE) <= 1
 0 <= variation(a,curative,co) <= 1
 0 <= variation(b,curative,co) <= 4
 0 <= variation(c,curative,co) <= 500
 0 <= up(a,curative,co) <= 1
 0 <= up(b,curative,co) <= 4
 0 <= up(c,curative,co) <= 500
 0 <= down(a,curative,co) <= 1
 0 <= down(c,curative,co) <= 500
Binaries
 applied(t,curative,co)
 used(a,curative,co)
 used(b,curative,co)
 used(c,curative,co)
End
