-- The cash flows of one premium.
SELECT parts.cash_flow, parts.account, parts.present_value, parts.part_of_premium
FROM results.premiums AS premium
JOIN results.premium_parts AS parts USING (case_no, entry_age)
JOIN store.result_pieces AS p ON p.piece_id = parts.piece_id AND p.view_name = 'premium_parts'
WHERE p.result_id = $result_id AND premium.piece_id = $piece_id AND premium.row_no = $row_no
ORDER BY p.figure_offset + parts.row_no;
