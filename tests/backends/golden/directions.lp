\ Usage limits, written by ralim. The objective is the host model's.
Minimize
 objective:
Subject To
 cost(curative,co):
   + 5 used(a,curative,co)
   + 2 taps_up(a,curative,co)
   + taps_down(a,curative,co)
   + 3 increase(c,curative,co)
   + 0.5 decrease(c,curative,co) = 30
 no_reversal.1(a,curative,co):
   + moves_down(a,curative,co)
   + rose_1(a,curative,co) <= 1
 no_reversal.1(c,curative,co):
   + moves_down(c,curative,co)
   + rose_1(c,curative,co) <= 1
 no_reversal.2(a,curative,co):
   + moves_up(a,curative,co)
   + fell_1(a,curative,co) <= 1
 no_reversal.2(c,curative,co):
   + moves_up(c,curative,co)
   + fell_1(c,curative,co) <= 1
 no_reversal.rose_1(a,curative,co,preventive,a):
   + rose_1(a,curative,co)
   - moves_up(a,preventive) >= 0
 no_reversal.rose_1(c,curative,co,preventive,c):
   + rose_1(c,curative,co)
   - moves_up(c,preventive) >= 0
 no_reversal.fell_1(a,curative,co,preventive,a):
   + fell_1(a,curative,co)
   - moves_down(a,preventive) >= 0
 no_reversal.fell_1(c,curative,co,preventive,c):
   + fell_1(c,curative,co)
   - moves_down(c,preventive) >= 0
 link(a,curative,co):
   + 0.5 up(a,curative,co)
   + 0.5 down(a,curative,co)
   - used(a,curative,co) <= 0
 real_move(a,curative,co):
   + variation(a,curative,co)
   - used(a,curative,co) >= 0
 link_moves_up(a,preventive):
   + increase(a,preventive)
   - moves_up(a,preventive) <= 0
 link_moves_up(c,preventive):
   + increase(c,preventive)
   - 500 moves_up(c,preventive) <= 0
 link_moves_up(a,curative,co):
   + increase(a,curative,co)
   - 2 moves_up(a,curative,co) <= 0
 link_moves_up(c,curative,co):
   + increase(c,curative,co)
   - 1000 moves_up(c,curative,co) <= 0
 link_moves_down(a,preventive):
   + decrease(a,preventive)
   - moves_down(a,preventive) <= 0
 link_moves_down(c,preventive):
   + decrease(c,preventive)
   - 500 moves_down(c,preventive) <= 0
 link_moves_down(a,curative,co):
   + decrease(a,curative,co)
   - 2 moves_down(a,curative,co) <= 0
 link_moves_down(c,curative,co):
   + decrease(c,curative,co)
   - 1000 moves_down(c,curative,co) <= 0
 link_increase(a,preventive):
   + increase(a,preventive)
   - setpoint(a,preventive) >= 0
 link_increase(c,preventive):
   + increase(c,preventive)
   - setpoint(c,preventive) >= 0
 link_increase(a,curative,co):
   + increase(a,curative,co)
   + setpoint(a,preventive)
   - setpoint(a,curative,co) >= 0
 link_increase(c,curative,co):
   + increase(c,curative,co)
   + setpoint(c,preventive)
   - setpoint(c,curative,co) >= 0
 exact_increase(c,curative,co):
   + increase(c,curative,co)
   + setpoint(c,preventive)
   - setpoint(c,curative,co)
   + 1000 rises(c,curative,co) <= 1000
 no_increase_against(c,curative,co):
   + increase(c,curative,co)
   - 1000 rises(c,curative,co) <= 0
 link_decrease(a,preventive):
   + decrease(a,preventive)
   + setpoint(a,preventive) >= 0
 link_decrease(c,preventive):
   + decrease(c,preventive)
   + setpoint(c,preventive) >= 0
 link_decrease(a,curative,co):
   + decrease(a,curative,co)
   - setpoint(a,preventive)
   + setpoint(a,curative,co) >= 0
 link_decrease(c,curative,co):
   + decrease(c,curative,co)
   - setpoint(c,preventive)
   + setpoint(c,curative,co) >= 0
 exact_decrease(c,curative,co):
   + decrease(c,curative,co)
   - setpoint(c,preventive)
   + setpoint(c,curative,co)
   - 1000 rises(c,curative,co) <= 0
 no_decrease_against(c,curative,co):
   + decrease(c,curative,co)
   + 1000 rises(c,curative,co) <= 1000
 link_taps_up(a,curative,co):
   + taps_up(a,curative,co)
   + tap(a,preventive)
   - tap(a,curative,co) >= 0
 exact_taps_up(a,curative,co):
   + taps_up(a,curative,co)
   + tap(a,preventive)
   - tap(a,curative,co)
   + 2 tap_rises(a,curative,co) <= 2
 no_taps_up_against(a,curative,co):
   + taps_up(a,curative,co)
   - 2 tap_rises(a,curative,co) <= 0
 link_taps_down(a,curative,co):
   + taps_down(a,curative,co)
   - tap(a,preventive)
   + tap(a,curative,co) >= 0
 exact_taps_down(a,curative,co):
   + taps_down(a,curative,co)
   - tap(a,preventive)
   + tap(a,curative,co)
   - 2 tap_rises(a,curative,co) <= 0
 no_taps_down_against(a,curative,co):
   + taps_down(a,curative,co)
   + 2 tap_rises(a,curative,co) <= 2
 tap_below(a,preventive):
   + setpoint(a,preventive)
   - tap(a,preventive) <= 0
 tap_below(a,curative,co):
   + setpoint(a,curative,co)
   - tap(a,curative,co) <= 0
 tap_above(a,preventive):
   + setpoint(a,preventive)
   - tap(a,preventive) >= 0
 tap_above(a,curative,co):
   + setpoint(a,curative,co)
   - tap(a,curative,co) >= 0
 absolute(a,curative,co):
   + variation(a,curative,co)
   - up(a,curative,co)
   - down(a,curative,co) = 0
 only_up(a,curative,co):
   + up(a,curative,co)
   - 2 rises(a,curative,co) <= 0
 only_down(a,curative,co):
   + down(a,curative,co)
   + 2 rises(a,curative,co) <= 2
 split(a,curative,co):
   - setpoint(a,preventive)
   + setpoint(a,curative,co)
   - up(a,curative,co)
   + down(a,curative,co) = 0
Bounds
 -1 <= setpoint(a,preventive) <= 1
 -500 <= setpoint(c,preventive) <= 500
 -1 <= setpoint(a,curative,co) <= 1
 -500 <= setpoint(c,curative,co) <= 500
 0 <= used(a,curative,co) <= 1
 0 <= taps_up(a,curative,co) <= 2
 0 <= taps_down(a,curative,co) <= 2
 0 <= increase(a,preventive) <= 1
 0 <= increase(c,preventive) <= 500
 0 <= increase(a,curative,co) <= 2
 0 <= increase(c,curative,co) <= 1000
 0 <= decrease(a,preventive) <= 1
 0 <= decrease(c,preventive) <= 500
 0 <= decrease(a,curative,co) <= 2
 0 <= decrease(c,curative,co) <= 1000
 0 <= moves_down(a,preventive) <= 1
 0 <= moves_down(c,preventive) <= 1
 0 <= moves_down(a,curative,co) <= 1
 0 <= moves_down(c,curative,co) <= 1
 0 <= rose_1(a,curative,co) <= 1
 0 <= rose_1(c,curative,co) <= 1
 0 <= moves_up(a,preventive) <= 1
 0 <= moves_up(c,preventive) <= 1
 0 <= moves_up(a,curative,co) <= 1
 0 <= moves_up(c,curative,co) <= 1
 0 <= fell_1(a,curative,co) <= 1
 0 <= fell_1(c,curative,co) <= 1
 0 <= up(a,curative,co) <= 2
 0 <= down(a,curative,co) <= 2
 0 <= variation(a,curative,co) <= 2
 0 <= rises(a,curative,co) <= 1
 0 <= rises(c,curative,co) <= 1
 -1 <= tap(a,preventive) <= 1
 -1 <= tap(a,curative,co) <= 1
 0 <= tap_rises(a,curative,co) <= 1
Binaries
 used(a,curative,co)
 moves_down(a,preventive)
 moves_down(c,preventive)
 moves_down(a,curative,co)
 moves_down(c,curative,co)
 moves_up(a,preventive)
 moves_up(c,preventive)
 moves_up(a,curative,co)
 moves_up(c,curative,co)
 rises(a,curative,co)
 rises(c,curative,co)
 tap_rises(a,curative,co)
Generals
 tap(a,preventive)
 tap(a,curative,co)
End
