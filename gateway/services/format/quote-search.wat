;; Finds where a string of JSON may end, sixteen bytes at a time. `npm run generate` compiles it for json-string.ts.
(module
  (memory (export "memory") 1)

  ;; The first quote from $at on that is not plainly escaped, as one is that follows a single backslash. Without one
  ;; before $to, it gives $to or more. It reads from two bytes before $at to sixteen after $to.
  (func (export "nextQuote") (param $at i32) (param $to i32) (result i32)
    (local $quotes v128) (local $backslashes v128) (local $found i32)
    (local.set $quotes (i8x16.splat (i32.const 0x22)))
    (local.set $backslashes (i8x16.splat (i32.const 0x5c)))
    (loop $next
      (local.set $found
        (i8x16.bitmask
          (v128.andnot
            (i8x16.eq (v128.load (local.get $at)) (local.get $quotes))
            (v128.andnot
              (i8x16.eq (v128.load (i32.sub (local.get $at) (i32.const 1))) (local.get $backslashes))
              (i8x16.eq (v128.load (i32.sub (local.get $at) (i32.const 2))) (local.get $backslashes))))))
      (if (local.get $found) (then (return (i32.add (local.get $at) (i32.ctz (local.get $found))))))
      (local.set $at (i32.add (local.get $at) (i32.const 16)))
      (br_if $next (i32.lt_u (local.get $at) (local.get $to))))
    (local.get $to)))
